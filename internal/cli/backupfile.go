package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"google.golang.org/grpc/codes"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/lib/textfile"
	"github.com/hartgate/hartgate/internal/serve/api/input"
)

// maxBackupFile holds a hundred versions of the largest backup, in UTF-16.
const maxBackupFile = 32 << 20

// readBackup reads a file, or standard input. A name picks one out of a list.
func readBackup(ctx context.Context, stdin io.Reader, path string, name backupName) (*pb.Backup, error) {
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
	backup, err := parseBackup(file.raw, name)
	if err != nil {
		if path == standardStream {
			path = "standard input"
		}
		return nil, refusedf(codes.InvalidArgument, "%s cannot be restored: %v", path, err)
	}
	return backup, nil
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

// parseBackup takes every form that the API takes. All else of a saved
// request is left aside, since only the command line says what is to be done.
func parseBackup(raw []byte, name backupName) (*pb.Backup, error) {
	if len(raw) > maxBackupFile {
		return nil, fmt.Errorf("it has more than %d MiB", maxBackupFile>>20)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	var saved struct{ Code, Message any }
	_ = json.Unmarshal(text, &saved) // what is wrong with the JSON is told below
	if saved.Code != nil && saved.Message != nil {
		return nil, fmt.Errorf("it holds an error that was saved in its place: %.200v", saved.Message)
	}
	request := new(pb.RestoreBackupRequest)
	query := queryOf("fromVersion", textIf(name.version > 0, whole(name.version)), "fromBackupId", name.id)
	err = input.Request{Query: query.Encode(), Body: text, HasBody: true, Now: time.Now()}.ReadInto(request)
	switch {
	case err != nil:
		return nil, err
	case len(request.GetBackup().GetValues()) == 0:
		return nil, errors.New("it has no values")
	case !name.fits(request.GetBackup()) && name.id != "":
		return nil, fmt.Errorf("it is not the backup with %s", name)
	case !name.fits(request.GetBackup()):
		return nil, fmt.Errorf("it is not %s", name)
	}
	return request.GetBackup(), nil
}
