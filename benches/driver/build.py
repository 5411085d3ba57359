"""Builds cellbus and the benchmark's two Rust programs. Each function gives the profile's directory."""

import json
import subprocess
import tomllib
from pathlib import Path
from typing import Any

from .bench import BENCHES, BenchError

PROJECT = BENCHES.parent
EXAMPLE_CRATES = {"clap", "fastrand", "futures_util", "prometheus", "rustix", "serde", "serde_json", "tokio"}


def run(*command: str | Path) -> str:
    try:
        return subprocess.run(command, cwd=PROJECT, check=True, stdout=subprocess.PIPE, text=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise BenchError(f"cannot build: {error}") from error


def cargo_build(*options: str) -> list[dict[str, Any]]:
    output = run("cargo", "build", "--locked", "--message-format=json-render-diagnostics", *options)
    return [message for message in map(json.loads, output.splitlines()) if "filenames" in message]


def debug() -> Path:
    """Builds nothing that `cargo test` has not."""
    artifacts = cargo_build("--bins", "--examples")
    return next(Path(one["executable"]).parent for one in artifacts if one["target"]["kind"] == ["bin"])


def release(with_cellbus: bool) -> Path:
    """Links the examples against the libraries of the plain release build.

    `cargo build --examples` would turn on the tests' features of tokio, and so build half of the
    dependencies again or measure a binary that is not the one shipped.
    """
    libraries = {
        artifact["target"]["name"]: Path(artifact["filenames"][0])
        for artifact in cargo_build("--release", "--bins" if with_cellbus else "--lib")
        # What build scripts and macros use is not optimised.
        if artifact["target"]["name"] in EXAMPLE_CRATES and artifact["profile"]["opt_level"] != "0"
    }
    dependencies = libraries["tokio"].parent
    manifest = tomllib.loads((PROJECT / "Cargo.toml").read_text(encoding="utf-8"))
    inputs = [*BENCHES.rglob("*.rs"), *libraries.values()]
    for example in manifest["example"]:
        program = dependencies.parent / "examples" / example["name"]
        if not program.exists() or any(path.stat().st_mtime > program.stat().st_mtime for path in inputs):
            run(
                *("rustc", example["path"], "-o", program, f"--edition={manifest['package']['edition']}"),
                *("-Copt-level=3", "-Clto=thin", "-Cpanic=abort", f"-Ldependency={dependencies}"),
                *(f"--extern={name}={path}" for name, path in libraries.items()),
            )
    return dependencies.parent
