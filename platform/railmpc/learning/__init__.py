"""The LSTM ensemble: its inputs, its training in torch, and its use without torch."""
