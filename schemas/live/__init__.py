"""What live monitoring stores and sends: readings, frames, alarms and state."""
