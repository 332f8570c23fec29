"""List the example studies, or copy one out."""

import argparse
import tomllib
from pathlib import Path

from jsvar._checks import choice
from jsvar._files import write_atomically
from jsvar.errors import ArgumentError

# The wheel holds the examples beside this file, and a checkout at its top.
_FOLDERS = (Path(__file__).parent / "studies", Path(__file__).parents[2] / "studies")


def run(options: argparse.Namespace) -> None:
    folder = next(filter(Path.is_dir, _FOLDERS))
    examples = {file.stem: file for file in sorted(folder.glob("*.toml"))}
    if options.name is None:
        width = max(map(len, examples))
        for name, file in examples.items():
            print(f"{name:<{width}}  {tomllib.loads(file.read_text('utf-8'))['title']}")
        print("\nCopy one out with `jsvar example NAME`.")
        return
    source = examples[choice(options.name.removesuffix(".toml"), list(examples), "example")]
    target = options.out or Path(source.name)
    target = target / source.name if target.is_dir() else target
    if target.exists() and not options.overwrite:
        raise ArgumentError(f"{target} exists. Choose another with --out, or pass --overwrite.")
    write_atomically(target, source.read_bytes())
    print(f"Wrote {target}. Run it with `jsvar run {target}`.")
