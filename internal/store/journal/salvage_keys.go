package journal

import "reflect"

// keyOrder corrects a sequence number that damage has raised, since no checksum covers it. Stored under the wrong number, the record would displace
// another or move the journal's head. So a row whose number jumps ahead waits for the next row: of 7, 900, 9, it is stored as 8.
type keyOrder struct {
	store func(values []any) error // of which the first is the key
	last  int64                    // the highest key that the table has had, or zero if that is not known

	reached int64 // the key of the last row that has been stored
	waiting []any
}

// take is given the rows as the file has them. It returns the key up to which the table has been read.
func (o *keyOrder) take(key int64, values []any) (reached int64, err error) {
	if o.waiting != nil && reflect.DeepEqual(o.waiting, values) {
		// Other damage has made the walk start again, so what follows this row cannot be learnt.
		return key, o.release(0)
	}
	err = o.release(key)
	switch {
	case err != nil || key <= o.reached:
		return key, err
	case o.reached > 0 && key > o.reached+1:
		o.waiting = values
		return o.reached + 1, nil
	}
	o.reached = key
	return key, o.store(values)
}

// release stores the row that waits, given the key of the row that follows it.
func (o *keyOrder) release(next int64) error {
	if o.waiting == nil {
		return nil
	}
	values := o.waiting
	o.waiting = nil
	key, _ := values[0].(int64)
	if next == o.reached+2 {
		key = o.reached + 1
	}
	o.reached, values[0] = key, key
	return o.store(values)
}

func (o *keyOrder) finish() error { return o.release(o.last + 1) }
