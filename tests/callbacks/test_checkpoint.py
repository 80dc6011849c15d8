import os
import signal
import time

import pytest
import torch

from tests import miniature
from tests.ranks import start
from tests.support import SMALL_FLAGS, fit_command, plants


@pytest.mark.parametrize("kill", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_resumes_to_the_weights_of_an_unbroken_one(kill, tmp_path):
    data = [
        "--data=UEADataModule",
        f"--data.name={miniature.UEA_NAME}",
        f"--data.root={miniature.write_uea(tmp_path / 'uea')}",
        "--data.crop_length=30",
        "--trainer.val_check_interval=10",
    ]
    root = tmp_path / "killed"
    command = ["plants_lightning.cli", "fit", *data, *SMALL_FLAGS]
    command += [
        "--trainer.max_steps=100000",
        "--trainer.precision=32",
        "--trainer.accelerator=cpu",
        f"--trainer.default_root_dir={root}",
    ]
    last = root / "version_0" / "last.ckpt"
    process = start(*command)
    try:
        for _ in range(1200):
            if not process.is_alive() or (last.exists() and torch.load(last)["global_step"] > 10):
                break
            time.sleep(0.1)
        os.kill(process.pid, kill)
        process.join(60)
        assert process.exitcode == (143 if kill == signal.SIGTERM else -kill)
    finally:
        process.kill()
    checkpoint = torch.load(last)
    assert "accuracy" in checkpoint["callbacks"]["ClassificationProbe"]["latest"]
    steps = checkpoint["global_step"] + 7
    plants(
        "fit",
        "--ckpt_path",
        last,
        f"--trainer.max_steps={steps}",
        "--trainer.precision=32",
        "--trainer.accelerator=cpu",
    )
    resumed, unbroken = (
        torch.load(root / "version_1" / "last.ckpt"),
        torch.load(fit_command(tmp_path / "unbroken", *data, steps=steps)),
    )
    assert resumed["global_step"] == steps
    torch.testing.assert_close(resumed["state_dict"], unbroken["state_dict"], atol=0, rtol=0)
