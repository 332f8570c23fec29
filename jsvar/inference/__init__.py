"""The methods: ways to learn about a structural VAR from a reduced form and restrictions."""
