"""The settings that the ablations and the sweeps vary, as flags of `plants fit`."""

ABLATIONS = {
    "fixed window of 50": ["--model.windows=[50]"],
    "no local term": ["--model.alpha=0"],
    "no global term": ["--model.alpha=1"],
    "no next transition": ["--model.lambda_=1"],
    "dot product for cosine": ["--model.cosine_temperature=null"],
    "no distance in targets": ["--model.distance_weight=0"],
    "raw transition target": ["--model.standardise_transitions=false"],
    "unbalanced parts": ["--model.balance_parts=false"],
}
UEA_ABLATIONS = ABLATIONS | {
    "no warped view": ["--model.view_weight=0"],
    "bf16-mixed": ["--trainer.precision=bf16-mixed"],
}
ETT_ABLATIONS = ABLATIONS | {
    "no forecast term": ["--model.forecast_weight=0"],
    "one exit": ["--model.exits=1"],
    "embedding scale 1": ["--model.embedding_scale=1"],
}
# They are scored without fine-tuning, on data that the results do not report.
TUNING_ABLATIONS = {
    "UCR": {
        "no distance in targets": ["--model.distance_weight=0"],
        "raw transition target": ["--model.standardise_transitions=false"],
        "three exits": ["--model.exits=3"],
        "cosine schedule": [
            "--model.schedule=cosine",
            "--model.averaging_power=3",
            "--model.learning_rate=0.003",
        ],
    },
    "ECG": {
        "distance in targets": ["--model.distance_weight=0.15"],
        "raw transition target": ["--model.standardise_transitions=false"],
        "one exit": ["--model.exits=1"],
        "constant rate": ["--model.schedule=constant", "--model.learning_rate=0.001"],
        "plain average": ["--model.averaging_power=0"],
    },
    "Activities": {
        "no distance in targets": ["--model.distance_weight=0"],
        "raw transition target": ["--model.standardise_transitions=false"],
        "one exit": ["--model.exits=1"],
    },
}
SCALED_STEPS = (200, 750, 3000)
SCALED_WIDTHS = (64, 128)
SWEPT = (0.1, 0.3, 0.7, 0.9)
