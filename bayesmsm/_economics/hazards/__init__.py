"""A strategy's hazards in numbers, for a batch of people under draws."""
