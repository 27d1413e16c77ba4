"""The control-room page, the JSON API under it, and reports that need no server."""
