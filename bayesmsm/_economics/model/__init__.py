"""What the user wrote of a cost-effectiveness model, checked."""
