"""Make a trained blind denoiser the shipped one, in half precision.

python training/ship_weights.py runs/long/filter.safetensors
"""

import argparse
from pathlib import Path

from safetensors.torch import save_file

from torch_cmcd import denoising, load_filter
from torch_cmcd.denoising.blind import ARCHITECTURE


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("filter", type=Path, help="the saved filter of a run")
    parser.add_argument("-o", "--output", type=Path, default=Path(denoising.__file__).with_name("weights.safetensors"))
    args = parser.parse_args(argv)
    model = load_filter(args.filter)
    if not ARCHITECTURE.items() <= model.settings().items():
        parser.error(f"{args.filter} is not a blind denoiser of the present architecture")
    save_file({name: value.half().contiguous() for name, value in model.state_dict().items()}, args.output)


if __name__ == "__main__":
    main()
