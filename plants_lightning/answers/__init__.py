"""The public names of the heads that learn from labels. Their code is in `tasks/`."""

from plants_lightning.tasks.heads import answer_head, restored_head
from plants_lightning.tasks.supervised.head import AnswerHead, Tuned, is_answer_head

__all__ = ["AnswerHead", "Tuned", "answer_head", "is_answer_head", "restored_head"]
