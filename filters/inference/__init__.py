"""Maximum likelihood, MitISEM and resampling."""
