"""`gibbscr install-r`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--library", metavar="DIR", help="the R library to install into; by default, R's usual one")


def run(args: argparse.Namespace) -> None:
    from gibbscr.r.install import install

    folder = install(args.library)
    print(f"Installed the R package in {folder}. In R, write library(gibbscr).")
    if args.library:
        print("If R does not find it, add that library with .libPaths(), or to the environment variable R_LIBS.")
