"""What histories say, given a model, of the states and times of entry that nobody saw."""
