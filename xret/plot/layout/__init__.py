"""What every picture is drawn on: panels, colours and legends, and the scales of the axes."""
