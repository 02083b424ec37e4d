"""Spatial studies: secr's files and ordinary tables of detections and detectors, and masks."""
