"""Run on each rank: `plants` commands, parted by the word "then". Rank 1 may die at a step."""

import os
import signal
import sys
from itertools import groupby

from plants_lightning import PLanTS, cli

if __name__ == "__main__":
    training_step = PLanTS.training_step

    def dying_step(model, *args):
        if model.global_rank == 1 and str(model.global_step) == os.environ.get("DIE_AT_STEP"):
            os.kill(os.getpid(), signal.SIGKILL)
        return training_step(model, *args)

    PLanTS.training_step = dying_step
    for is_separator, args in groupby(sys.argv[1:], lambda arg: arg == "then"):
        if not is_separator:
            cli.main(list(args))
