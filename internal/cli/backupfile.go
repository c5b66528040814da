package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protojson"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/textfile"
)

// maxBackupFile holds a hundred versions of the largest backup, in UTF-16.
const maxBackupFile = 32 << 20

// readBackup reads a file, or standard input. Of several versions it takes the one that is named, or else the newest.
func readBackup(ctx context.Context, stdin io.Reader, path string, version uint32) (*pb.Backup, error) {
	type result struct {
		raw []byte
		err error
	}
	read := make(chan result, 1)
	// A read from a pipe cannot be cancelled. After an interruption, this one ends with the process.
	go func() {
		raw, err := readInput(stdin, path)
		read <- result{raw, err}
	}()
	var file result
	select {
	case file = <-read:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if file.err != nil {
		return nil, refusedf(codes.InvalidArgument, "cannot read the backup: %v", file.err)
	}
	backups, err := parseBackups(file.raw)
	if err != nil {
		if path == standardStream {
			path = "standard input"
		}
		return nil, refusedf(codes.InvalidArgument, "%s is no backup: %v", path, err)
	}
	return pickVersion(backups, version)
}

func readInput(stdin io.Reader, path string) ([]byte, error) {
	source := stdin
	if path != standardStream {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
		source = file
	}
	return io.ReadAll(io.LimitReader(source, maxBackupFile+1))
}

// parseBackups takes a backup by itself, under "backup" as in an answer or a request, or several under "backups".
// All else of a saved request is left aside, since only the command line says what is to be done.
func parseBackups(raw []byte) ([]*pb.Backup, error) {
	if len(raw) > maxBackupFile {
		return nil, fmt.Errorf("it has more than %d MiB", maxBackupFile>>20)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	parts, err := unwrapBackups(text)
	if err != nil {
		return nil, err
	}
	backups := make([]*pb.Backup, len(parts))
	for i, part := range parts {
		backups[i] = new(pb.Backup)
		err := protojson.Unmarshal(part, backups[i])
		switch {
		case err != nil:
			return nil, err
		case len(backups[i].GetValues()) == 0:
			return nil, errors.New("it has no values")
		case backups[i].GetDeviceId() != backups[0].GetDeviceId():
			return nil, errors.New("it has the backups of several devices; keep one")
		}
	}
	return backups, nil
}

func unwrapBackups(text []byte) ([]json.RawMessage, error) {
	var wrapper struct {
		Backup, Progress, Values json.RawMessage
		Backups                  []json.RawMessage
		Message                  string
	}
	var target any = &wrapper
	start := bytes.TrimSpace(text)
	if len(start) == 0 {
		return nil, errors.New("it is empty")
	}
	if start[0] == '[' {
		target = &wrapper.Backups
	}
	err := json.Unmarshal(text, target)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, fmt.Errorf("line %d is not JSON: %w", 1+bytes.Count(text[:syntax.Offset], []byte("\n")), err)
	}
	hasBackup := wrapper.Backup != nil && string(wrapper.Backup) != "null"
	switch {
	case err == nil && hasBackup:
		return []json.RawMessage{wrapper.Backup}, nil
	case err == nil && len(wrapper.Backups) > 0:
		return wrapper.Backups, nil
	case wrapper.Values != nil:
		return []json.RawMessage{text}, nil
	case wrapper.Progress != nil:
		return nil, errors.New(`it was saved before the device had been read; take it again with "hartgate backup"`)
	case wrapper.Message != "":
		return nil, fmt.Errorf("it holds an error that was saved in its place: %.200s", wrapper.Message)
	}
	return nil, errors.New(`it has neither "backup" nor "values"`)
}
