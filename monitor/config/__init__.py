"""The configuration: its keys, and how it is read."""

from monitor.config.loading import load_config, parse_config
from monitor.config.sections import BookConfig, Config, PortfolioConfig

__all__ = ["BookConfig", "Config", "PortfolioConfig", "load_config", "parse_config"]
