"""From a log of stops to the laws of a device."""
