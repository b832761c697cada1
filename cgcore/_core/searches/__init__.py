"""Line searches. They see only steps, values and slopes."""
