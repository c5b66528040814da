// Package carve reads rows straight from the leaf pages of a damaged SQLite file, as https://www.sqlite.org/fileformat2.html
// describes them. SQLite finds rows through the pages above the leaves, so the loss of such a page, or of the file's
// header, hides rows that are intact.
package carve

import (
	"encoding/binary"
	"errors"
	"io"
	"iter"
)

// PageSize is SQLite's default, which every journal has.
const PageSize = 4096

// Row has values of the types nil, int64, string and []byte.
type Row struct {
	Key    int64
	Values []any
}

// Rows passes on every row of every table that the file still holds, deleted ones included.
func Rows(file io.ReaderAt, size int64, take func(Row) error) error {
	for _, cell := range leafCells(file, size) {
		row, ok := readCell(file, cell)
		if !ok {
			continue
		}
		err := take(row)
		if err != nil {
			return err
		}
	}
	return nil
}

// TornRows finds the rows that a file cut in the middle of a page holds only in part.
// SQLite reads zeros for what is missing, and returns such a row as if it were intact.
func TornRows(file io.ReaderAt, size int64) (torn []Row) {
	filled := zeroFilled{file}
	for at, cell := range leafCells(filled, size+PageSize) {
		there := cell[:min(int64(len(cell)), max(size-at, 0))]
		row, seemsIntact := readCell(filled, cell)
		_, isIntact := readCell(file, there)
		if seemsIntact && !isIntact {
			torn = append(torn, row)
		}
	}
	return torn
}

// zeroFilled is a file that goes on in zeros after its end.
type zeroFilled struct{ file io.ReaderAt }

func (z zeroFilled) ReadAt(p []byte, at int64) (int, error) {
	n, err := z.file.ReadAt(p, at)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	clear(p[n:])
	return len(p), nil
}

// leafCells yields the place in the file of each cell of each whole leaf page, and the page from there on.
func leafCells(file io.ReaderAt, size int64) iter.Seq2[int64, []byte] {
	const tableLeaf, headerSize = 0x0D, 8
	return func(yield func(int64, []byte) bool) {
		page := make([]byte, PageSize)
		for at := int64(PageSize); at+PageSize <= size; at += PageSize {
			_, err := file.ReadAt(page, at)
			if err != nil || page[0] != tableLeaf {
				continue // a bad sector costs only its page
			}
			cells := min(int(binary.BigEndian.Uint16(page[3:])), (PageSize-headerSize)/2)
			for i := range cells {
				offset := min(int(binary.BigEndian.Uint16(page[headerSize+2*i:])), PageSize)
				wantsMore := yield(at+int64(offset), page[offset:])
				if !wantsMore {
					return
				}
			}
		}
	}
}

func readCell(file io.ReaderAt, cell []byte) (row Row, ok bool) {
	const (
		largestRow = 16 << 20
		mostLocal  = PageSize - 35
		leastLocal = (PageSize-12)*32/255 - 23
		perPage    = PageSize - 4
	)
	size, cell := varint(cell)
	row.Key, cell = varint(cell)
	local := size
	if size > mostLocal {
		local = leastLocal + (size-leastLocal)%perPage
	}
	if local > mostLocal {
		local = leastLocal
	}
	if size <= 0 || size > largestRow || local > int64(len(cell)) {
		return row, false
	}
	// What does not fit the page goes on in a chain of pages, each named by the four bytes at next.
	payload, next := append([]byte(nil), cell[:local]...), cell[local:]
	for int64(len(payload)) < size {
		if len(next) < 4 {
			return row, false
		}
		page := make([]byte, PageSize)
		_, err := file.ReadAt(page, (int64(binary.BigEndian.Uint32(next))-1)*PageSize)
		if err != nil {
			return row, false
		}
		payload, next = append(payload, page[4:4+min(size-int64(len(payload)), perPage)]...), page
	}
	row.Values, ok = readValues(payload)
	return row, ok
}

// integerSizes are the sizes of the serial types up to 9. Type 7, a float, is in none of the journal's tables.
var integerSizes = [...]int64{0, 1, 2, 3, 4, 6, 8, -1, 0, 0}

func readValues(payload []byte) (values []any, ok bool) {
	const firstBlobType, constantOne = 12, 9
	headerSize, types := varint(payload)
	if headerSize > int64(len(payload)) || headerSize < int64(len(payload)-len(types)) {
		return nil, false
	}
	body := payload[headerSize:]
	types = types[:len(types)-len(body)]
	for len(types) > 0 {
		var serial int64
		serial, types = varint(types)
		size := (serial - firstBlobType) >> 1
		if serial >= 0 && serial <= constantOne {
			size = integerSizes[serial]
		}
		if size < 0 || size > int64(len(body)) {
			return nil, false
		}
		field := body[:size]
		body = body[size:]
		switch {
		case serial == 0:
			values = append(values, nil)
		case serial == constantOne:
			values = append(values, int64(1))
		case serial < constantOne:
			values = append(values, signed(field))
		case serial%2 == 0:
			values = append(values, field)
		default:
			values = append(values, string(field))
		}
	}
	return values, len(body) == 0
}

func signed(field []byte) (n int64) {
	if len(field) > 0 && field[0] >= 0x80 {
		n = -1
	}
	for _, b := range field {
		n = n<<8 | int64(b)
	}
	return n
}

// varint reads SQLite's kind, which is big-endian. It gives -1 for one that is cut short or has all nine bytes.
func varint(data []byte) (n int64, rest []byte) {
	for i, b := range data[:min(len(data), 8)] {
		n = n<<7 | int64(b&0x7F)
		if b < 0x80 {
			return n, data[i+1:]
		}
	}
	return -1, nil
}
