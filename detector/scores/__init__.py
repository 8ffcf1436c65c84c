"""The score model: what a box remembers, the network, the Hyvärinen score and fine-tuning."""
