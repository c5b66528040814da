package follow

import (
	"context"

	"github.com/hartgate/hartgate/internal/store"
)

// Records is a journal that can be read.
type Records interface {
	Read(ctx context.Context, after, through int64, limit int) ([]store.Entry, error)
}

// Batch is the records that the journal still has of a range of sequence numbers.
type Batch struct {
	Entries []store.Entry
	// Through is the end of the range, and where a cursor stands after the batch. No entry need have that number.
	Through int64
}

// Missing counts the records of the range that the journal no longer has, given the cursor that the batch follows.
func (b Batch) Missing(after int64) int64 { return b.Through - after - int64(len(b.Entries)) }

// Read returns the next batch after a cursor, which ends at through or with the limit's last entry.
func Read(ctx context.Context, j Records, after, through int64, limit int) (Batch, error) {
	entries, err := j.Read(ctx, after, through, limit)
	if err != nil {
		return Batch{Through: after}, err
	}
	if len(entries) == limit {
		through = entries[limit-1].Sequence
	}
	return Batch{entries, through}, nil
}
