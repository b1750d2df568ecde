"""One model studied on one sample of data, outside any book."""
