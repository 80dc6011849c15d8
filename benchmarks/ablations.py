"""The settings that the ablations and the sweeps vary, as flags of `plants fit`."""

_ABLATIONS = {
    "fixed window of 50": ["--model.windows=[50]"],
    "no local term": ["--model.alpha=0"],
    "no global term": ["--model.alpha=1"],
    "no next transition": ["--model.lambda_=1"],
    "dot product for cosine": ["--model.cosine_temperature=null"],
    "unbalanced parts": ["--model.balance_parts=false"],
    "with distance in targets": ["--model.distance_weight=0.15"],
    "with a standardised transition target": ["--model.standardise_transitions=true"],
}
UEA_ABLATIONS = {
    "no change": [],  # without fine-tuning, as all these run, pretraining is longer
    **_ABLATIONS,
    "no warped view": ["--model.view_weight=0"],
    "float32 throughout": ["--trainer.precision=32-true"],
}
ETT_ABLATIONS = {
    **_ABLATIONS,
    "no forecast term": ["--model.forecast_weight=0"],
    "one exit": ["--model.exits=1"],
    "embedding scale 1": ["--model.embedding_scale=1"],
}
# The defaults of the authors' forecasting script. ETTh1 has eight sections of 1,000 steps to
# train on, so its 200 epochs are 200 steps.
AUTHORS_SETTINGS = [
    "--model.lambda_=0.4",
    "--data.crop_length=1000",
    "--data.batch_size=8",
    "--trainer.max_steps=200",
]
SCALED_STEPS = (200, 750, 3000)
SCALED_WIDTHS = (64, 128)
SWEPT = (0.1, 0.3, 0.7, 0.9)
