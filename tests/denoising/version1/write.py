"""Writes denoiser.pickle and run/ from filter.safetensors. It was run once, with release 0.1."""

import os
import pickle
import shutil
from pathlib import Path

import torch

from torch_cmcd import load_filter
from torch_cmcd.learn.job import Job

CONFIG = """\
version: 1
model: {class_path: torch_cmcd.learn.DenoiserModule}
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args: {length: 64, train_pairs: 2, held_out_pairs: 2, batch_size: 2}
trainer: {max_epochs: 1, logger: false, enable_progress_bar: false}
"""

if __name__ == "__main__":
    Path("denoiser.pickle").write_bytes(pickle.dumps(load_filter("filter.safetensors")))
    Path("small.yaml").write_text(CONFIG)
    job = Job(["--config=small.yaml", "--output=run", "--model.learning_rate=1e-12"])
    job.model.model = load_filter("filter.safetensors").float().train()
    job.run(resume=False, overwrite=False)
    for name in ("small.yaml", "run/best.ckpt", "run/filter.safetensors", "run/figures.json"):
        Path(name).unlink()
    shutil.rmtree("run/logs", ignore_errors=True)
    checkpoint = torch.load("run/last.ckpt")
    for state in checkpoint["callbacks"].values():  # Lightning notes where the run was.
        state.update({key: os.path.relpath(state[key]) for key in ("dirpath", "best_model_path") if key in state})
    torch.save(checkpoint, "run/last.ckpt")
