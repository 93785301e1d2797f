//! Runs UML activity diagrams on actors.
