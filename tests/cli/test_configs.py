from pathlib import Path

import pytest
import yaml

from torch_cmcd.cli.train import stock_configs


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_as_windows_saves_it(command, encoding):
    keys = yaml.safe_load(stock_configs()["chirps"].read_text()) | {"output": "runs/café"}
    text = "# 20 °C\n" + yaml.safe_dump(keys, allow_unicode=True)
    Path("own.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    status, out, lines = command("train --config own.yaml --print_config")
    expected = yaml.safe_load(command("train --config chirps --print_config").out) | {"output": "runs/café"}
    assert (status, yaml.safe_load(out)) == (0, expected)
    assert ["cp1252" in line and "café" in line for line in lines] == [True] * (encoding == "cp1252")


def test_a_section_in_a_file_beside_the_config(command):
    keys = yaml.safe_load(stock_configs()["chirps"].read_text())
    keys["data"]["init_args"]["length"] = 24
    Path("own").mkdir()
    Path("own/data.yaml").write_text(yaml.safe_dump(keys["data"]), "utf-16")
    Path("own/run.yaml").write_text(yaml.safe_dump(keys | {"data": "data.yaml"}), "utf-16")
    assert yaml.safe_load(command("train -c own/run.yaml --print_config").out)["data"]["init_args"]["length"] == 24
