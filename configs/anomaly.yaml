# Scores from the embeddings alone. alarms.yaml has the default, which finds events.
# The model and the schedule follow from the data; --print_config shows them.
data:
  class_path: NABDataModule
probe:
  class_path: AnomalyProbe
  init_args:
    save_head: false
