"""Keeping compiled programs between runs.

The setting is process-wide, so the command line makes it and the library never does.
"""

import tempfile


def use_compilation_cache() -> None:
    """Cache in the user's cache folder, unless JAX has its own setting or we cannot write there."""
    import jax

    from jsvar._numerics.notices import hide_false_cache_notices

    if jax.config.values["jax_compilation_cache_dir"] is None:
        _use_own_folder()
    hide_false_cache_notices()


def _use_own_folder() -> None:
    import jax
    import platformdirs

    folder = platformdirs.user_cache_path("jsvar") / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # JAX runs what it finds here
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    # A run is many small programs, each under JAX's default threshold of a second.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
