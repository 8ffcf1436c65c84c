"""The score model: each box's event history, the network, the Hyvärinen score and fine-tuning."""
