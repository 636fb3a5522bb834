"""Word formats, arithmetic and the golden model."""
