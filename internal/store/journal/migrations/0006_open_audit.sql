-- +goose Up
-- The audit records whose last entry is pending (outcome 7), so that a start finds them without reading the whole trail.
CREATE TABLE open_audit (record TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;

INSERT INTO open_audit
SELECT record FROM audit last
WHERE outcome = 7 AND number = (SELECT max(number) FROM audit WHERE record = last.record);

-- +goose StatementBegin
CREATE TRIGGER audit_keep_open AFTER INSERT ON audit BEGIN
    DELETE FROM open_audit WHERE record = NEW.record;
    INSERT INTO open_audit SELECT NEW.record WHERE (SELECT outcome FROM audit WHERE record = NEW.record ORDER BY number DESC LIMIT 1) = 7;
END;
-- +goose StatementEnd
