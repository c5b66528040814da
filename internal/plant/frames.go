package plant

import (
	"encoding/hex"
	"encoding/json"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/hart/explain"
)

// Frames returns the latest frames of a loop, decoded. A loop that does not exist has none.
func (p *Plant) Frames(name string) ([]*pb.Frame, error) {
	p.mu.RLock()
	e := p.loops[name]
	p.mu.RUnlock()
	if e == nil {
		return nil, nil
	}
	var frames []*pb.Frame
	for _, heard := range e.master.Frames() {
		f := &pb.Frame{Time: timestamp(heard.Time), Source: heard.Source.String(), Hex: hex.EncodeToString(heard.Frame.Encode(0)), Decoded: new(structpb.Struct)}
		text, err := json.Marshal(explain.Describe(heard.Frame))
		if err == nil {
			err = f.GetDecoded().UnmarshalJSON(text)
		}
		if err != nil {
			return nil, err
		}
		frames = append(frames, f)
	}
	return frames, nil
}
