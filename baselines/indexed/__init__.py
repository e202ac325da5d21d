"""What the time-indexed methods share: slots, gain functions, the bill, replay and the driver."""
