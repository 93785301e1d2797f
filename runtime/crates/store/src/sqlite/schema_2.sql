-- `topic` is a number for the name of a signal that waits for room. `due` may also be -1, for a
-- terminate, or one of the two marks that `Due::column` describes.
ALTER TABLE envelopes ADD COLUMN topic INTEGER;
ALTER TABLE envelopes ADD COLUMN sent INTEGER;
ALTER TABLE envelopes ADD COLUMN is_terminate INTEGER NOT NULL DEFAULT 0;

-- A row's `number` is its partition's index, and then a count of 48 bits.
ALTER TABLE journal ADD COLUMN instances TEXT;
CREATE TABLE damaged_journal (number INTEGER NOT NULL, instances TEXT, writes BLOB NOT NULL) STRICT;

-- Each process that opens the file counts this up, and each transaction checks it.
CREATE TABLE fence (openings INTEGER NOT NULL) STRICT;
INSERT INTO fence VALUES (0);
