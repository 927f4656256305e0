"""The parts of track_video.py."""
