"""The run folder, TensorBoard, figures and pages."""
