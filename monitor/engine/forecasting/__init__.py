"""From closed intervals to forecasts: standardising, running the models and pooling their matrices."""
