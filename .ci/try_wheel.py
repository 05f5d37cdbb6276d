"""Builds the wheel, installs it away from the checkout, and goes from records to a report."""

import csv
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TRUE_ADULT_SURVIVAL = {"Mallard": 0.65, "Coot": 0.7, "Mute Swan": 0.8}


def main() -> None:
    """Use the Python that runs this."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        venv.create(folder / "venv", with_pip=True, symlinks=os.name != "nt")
        programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")

        def run(program: str, *words: object) -> None:
            subprocess.run([programs / program, *map(str, words)], cwd=folder, check=True)

        pip = ("python", "-m", "pip", "--quiet", "--disable-pip-version-check")
        run(*pip, "wheel", "--no-deps", ROOT)
        run(*pip, "install", *folder.glob("jaxring-*.whl"))
        run("python", ROOT / "examples" / "scheme.py")
        run("jaxring", "tabulate", "records.csv", "--out", "counts")
        model = ("--S", "~ age", "--r", "~ age + trend", "--by", "species")
        results = ("--bootstrap", 200, "--seed", 1, "--out", "results", "--report", "report.html")
        run("jaxring", "fit", "counts", *model, *results)

        with (folder / "results" / "estimates.csv").open(encoding="utf-8") as file:
            rows = [row for row in csv.DictReader(file) if row["parameter"] == "S"]
        found = [float(row["estimate"]) for row in rows if row["age"] == "1"]
        pairs = zip(sorted(found), sorted(TRUE_ADULT_SURVIVAL.values()), strict=True)
        if any(abs(estimate - truth) > 0.04 for estimate, truth in pairs):
            sys.exit(f"Adult survival came out as {found}, and is {TRUE_ADULT_SURVIVAL}.")
        report = (folder / "report.html").read_text(encoding="utf-8")
        if not all(name in report for name in TRUE_ADULT_SURVIVAL):
            sys.exit("The report lacks a species.")
    print(f"The wheel works with Python {sys.version.split()[0]}.")


if __name__ == "__main__":
    main()
