"""The command line that the picture examples share."""

import argparse
import pathlib


def parse_arguments(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="use small problems")
    parser.add_argument("--out", type=pathlib.Path, default="figures", help="where pictures go")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    return arguments


def save(figure, arguments, name):
    path = arguments.out / f"{name}.png"
    figure.savefig(path, dpi=90)
    print(f"saved {path}", flush=True)
