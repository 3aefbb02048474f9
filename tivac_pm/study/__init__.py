"""The paper's simulation study with its rival methods, and a study of the bands' coverage."""
