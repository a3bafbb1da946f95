"""What is needed to repeat a run."""

import json
from pathlib import Path

import xarray as xr

from mcfish.reporting.page import Block, Details, Paragraph, Preformatted, Section, Table
from mcfish.reporting.part import Part
from mcfish.shell import command_line
from mcfish.study.writing import to_toml


def provenance_part(ds: xr.Dataset) -> Part | None:
    if "study" not in ds.attrs:
        return None
    name, seed, replicates = (ds.attrs[key] for key in ("name", "seed", "replicates"))
    options = "-o", Path(f"{name}-again.zarr"), "--seed", seed, "--replicates", replicates
    versions, checksums = (json.loads(ds.attrs[key]) for key in ("versions", "input_checksums"))
    facts = [("Seed", str(seed)), ("Replicates", f"{replicates:,}"), *versions.items()]
    for each in json.loads(ds.attrs.get("writers", "[]")):
        processor = f" on {each['processor']}" if each["processor"] else ""
        facts.append(("Computed by", f"mcfish {each['source']}{processor}"))
    blocks: list[Block] = [
        Paragraph(
            f"Save the study below as {name}.toml, and run this. With the same versions and kind "
            "of processor, the numbers are the same bit for bit."
        ),
        Preformatted(command_line("run", f"{name}.toml", *options)),
        Details("The study", [Preformatted(to_toml(json.loads(ds.attrs["study"])))]),
        Table(["Run with", ""], facts, left=(0, 1)),
    ]
    if plugins := json.loads(ds.attrs.get("plugins", "{}")):
        caption = "The run also needs these functions of your own, such as through --plugin FILE."
        blocks.append(Table(["Function", "Hash"], [*plugins.items()], caption, (0, 1)))
    if checksums:
        caption = "The study holds what it took from these files, and no longer needs them."
        blocks.append(Table(["Input file", "Checksum"], [*checksums.items()], caption, (0, 1)))
    return Part(sections=[Section("Repeating the run", blocks)])
