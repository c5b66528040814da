package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
)

// ErrNewerSchema means that a later release has written to a store.
var ErrNewerSchema = errors.New("a newer release of hartgate has upgraded it; run that release")

// Migrate brings a database up to the files in the directory "migrations", and
// records its version in the given table.
func Migrate(ctx context.Context, dialect goose.Dialect, db *sql.DB, files fs.FS, table string) error {
	dir, err := fs.Sub(files, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, db, dir, goose.WithTableName(table), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	current, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if current > known {
		return fmt.Errorf("its schema has version %d and this program knows %d: %w", current, known, ErrNewerSchema)
	}
	_, err = provider.Up(ctx)
	return err
}
