"""The guided filter, and the stages of its step."""
