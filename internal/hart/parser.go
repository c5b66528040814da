package hart

// Parser finds frames in a byte stream. A frame starts with two preambles and a
// delimiter. When a start proves false, the search resumes just behind it, so
// noise cannot hide a good frame that follows. The zero value is ready for use.
type Parser struct {
	held     []byte // an unfinished frame from its last two preambles on, or trailing preambles
	trailing int
	stray    int
}

const syncSize = 2 // preambles that a receiver needs

// Push takes the next bytes of the stream and returns the frames that they complete.
func (p *Parser) Push(data []byte) []Frame {
	p.held = append(p.held, data...)
	p.trailing += len(data)
	return p.scan(false)
}

// Flush gives up on an unfinished frame, as when the line has fallen silent,
// and returns the whole frames that it had swallowed.
func (p *Parser) Flush() []Frame { return p.scan(true) }

// InFrame reports whether a frame has begun and is not yet complete.
func (p *Parser) InFrame() bool { return len(p.held) > syncSize }

// Trailing counts the bytes pushed since the end of the last frame.
func (p *Parser) Trailing() int { return p.trailing }

// Stray counts all bytes so far that were neither a preamble nor part of a frame.
func (p *Parser) Stray() int { return p.stray }

func (p *Parser) scan(final bool) []Frame {
	var frames []Frame
	rest := p.held
	for {
		start := nextStart(rest)
		if start < 0 {
			keep := 0
			for !final && keep < min(syncSize, len(rest)) && rest[len(rest)-1-keep] == Preamble {
				keep++
			}
			rest = p.skip(rest, len(rest)-keep)
			break
		}
		rest = p.skip(rest, start-syncSize)
		if !final && !isComplete(rest[syncSize:]) {
			break
		}
		f, err := ParseFrame(rest[syncSize:])
		if err != nil {
			rest = p.skip(rest, syncSize+1)
			continue
		}
		frames = append(frames, f)
		rest = rest[syncSize+f.Size():]
		p.trailing = len(rest)
	}
	p.held = append(p.held[:0], rest...)
	return frames
}

func (p *Parser) skip(data []byte, n int) []byte {
	for _, b := range data[:n] {
		if b != Preamble {
			p.stray++
		}
	}
	return data[n:]
}

// nextStart returns the index of the first delimiter behind two preambles, or -1.
func nextStart(data []byte) int {
	for i := syncSize; i < len(data); i++ {
		if data[i-2] == Preamble && data[i-1] == Preamble && isDelimiter(data[i]) {
			return i
		}
	}
	return -1
}

func isComplete(frame []byte) bool {
	header := headerSize(frame[0])
	return len(frame) >= header && len(frame) > header+int(frame[header-1])
}
