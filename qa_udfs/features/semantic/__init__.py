"""What an image shows, in a space that it shares with words: SigLIP 2, run by ONNX Runtime."""
