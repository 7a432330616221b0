"""What the nodes share: scenario, radio model, allocation, protocol and transport."""
