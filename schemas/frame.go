package schemas

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The limits of a frame. A decoder refuses what exceeds them before it reads any sample.
const (
	MaxFrameBytes    = 1_000_000
	MaxFrameWindows  = 512
	MaxWindowSamples = 65536
)

// A frame is little-endian:
//
//	"SMF"  version:u8  windows:u16
//
// followed, for each window, by
//
//	idLength:u8  id  channel:u16  start:i64  scheme:u8  encoding:u8
//	keyVersion:u32  modelVersion:u32  samples:u32  data
const (
	frameMagic        = "SMF"
	frameVersion      = 1
	frameHeaderBytes  = len(frameMagic) + 1 + 2
	windowFieldsBytes = 2 + 8 + 1 + 1 + 4 + 4 + 4
)

// Window is a run of marked samples from one channel of one device. Nothing in
// it is to be believed until a verifier has checked it.
type Window struct {
	Device       string
	Channel      uint16
	Start        int64 // time of the first sample, in nanoseconds since the Unix epoch
	Scheme       uint8 // a watermark.Scheme
	KeyVersion   uint32
	ModelVersion uint32
	Samples      Samples
}

// Size returns the bytes that the window adds to a frame.
func (w *Window) Size() int { return 1 + len(w.Device) + windowFieldsBytes + len(w.Samples.Data) }

// EncodeFrame packs windows into one message. They must all belong to the
// partition on whose subject it is published.
func EncodeFrame(windows []Window) ([]byte, error) {
	if err := checkWindowCount(len(windows)); err != nil {
		return nil, err
	}
	size := frameHeaderBytes
	for i := range windows {
		w := &windows[i]
		if err := errors.Join(CheckDeviceID(w.Device), checkSamples(w.Samples.Encoding, uint64(w.Samples.Len()))); err != nil {
			return nil, fmt.Errorf("window %d: %w", i, err)
		}
		if len(w.Samples.Data)%w.Samples.Encoding.Size() != 0 {
			return nil, fmt.Errorf("window %d: %d bytes are not a whole number of %s samples", i, len(w.Samples.Data), w.Samples.Encoding)
		}
		size += w.Size()
	}
	if err := checkFrameSize(size); err != nil {
		return nil, err
	}
	le := binary.LittleEndian
	frame := append(append(make([]byte, 0, size), frameMagic...), frameVersion)
	frame = le.AppendUint16(frame, uint16(len(windows)))
	for i := range windows {
		w := &windows[i]
		frame = append(append(frame, byte(len(w.Device))), w.Device...)
		frame = le.AppendUint16(frame, w.Channel)
		frame = le.AppendUint64(frame, uint64(w.Start))
		frame = append(frame, w.Scheme, byte(w.Samples.Encoding))
		frame = le.AppendUint32(frame, w.KeyVersion)
		frame = le.AppendUint32(frame, w.ModelVersion)
		frame = le.AppendUint32(frame, uint32(w.Samples.Len()))
		frame = append(frame, w.Samples.Data...)
	}
	return frame, nil
}

// DecodeFrame unpacks a message. The windows' samples share frame's memory.
// With an error it also returns the whole windows that came before the fault,
// so that one broken window does not take its neighbours with it.
func DecodeFrame(frame []byte) ([]Window, error) {
	if err := checkFrameSize(len(frame)); err != nil {
		return nil, err
	}
	if len(frame) < frameHeaderBytes || string(frame[:len(frameMagic)]) != frameMagic {
		return nil, fmt.Errorf("not a frame: it does not start with %q, a version and a window count", frameMagic)
	}
	if version := frame[len(frameMagic)]; version != frameVersion {
		return nil, fmt.Errorf("the frame has version %d, and this release reads version %d", version, frameVersion)
	}
	count := int(binary.LittleEndian.Uint16(frame[len(frameMagic)+1:]))
	if err := checkWindowCount(count); err != nil {
		return nil, err
	}
	windows, rest := make([]Window, 0, count), frame[frameHeaderBytes:]
	for i := range count {
		w, err := decodeWindow(rest)
		if err != nil {
			return windows, fmt.Errorf("window %d of %d: %w", i+1, count, err)
		}
		windows, rest = append(windows, w), rest[w.Size():]
	}
	if len(rest) > 0 {
		return windows, fmt.Errorf("%d bytes follow the frame's last window", len(rest))
	}
	return windows, nil
}

func decodeWindow(b []byte) (Window, error) {
	if len(b) == 0 || len(b) < 1+int(b[0])+windowFieldsBytes {
		return Window{}, errors.New("the frame ends inside its header")
	}
	le := binary.LittleEndian
	id, b := string(b[1:1+int(b[0])]), b[1+int(b[0]):]
	enc, count, data := Encoding(b[11]), uint64(le.Uint32(b[20:])), b[windowFieldsBytes:]
	if err := CheckDeviceID(id); err != nil {
		return Window{}, err
	}
	if err := checkSamples(enc, count); err != nil {
		return Window{}, err
	}
	size := int(count) * enc.Size()
	if len(data) < size {
		return Window{}, fmt.Errorf("the frame ends after %d of its %d sample bytes", len(data), size)
	}
	return Window{
		Device:       id,
		Channel:      le.Uint16(b),
		Start:        int64(le.Uint64(b[2:])),
		Scheme:       b[10],
		KeyVersion:   le.Uint32(b[12:]),
		ModelVersion: le.Uint32(b[16:]),
		Samples:      Samples{Encoding: enc, Data: data[:size:size]},
	}, nil
}

func checkFrameSize(size int) error {
	if size > MaxFrameBytes {
		return fmt.Errorf("the frame has %d bytes, and the limit is %d", size, MaxFrameBytes)
	}
	return nil
}

func checkWindowCount(count int) error {
	if count < 1 || count > MaxFrameWindows {
		return fmt.Errorf("the frame has %d windows, and must have 1 to %d", count, MaxFrameWindows)
	}
	return nil
}

func checkSamples(enc Encoding, count uint64) error {
	if enc.Size() == 0 {
		return fmt.Errorf("unknown sample %s", enc)
	}
	if count < 1 || count > MaxWindowSamples {
		return fmt.Errorf("it has %d samples, and must have 1 to %d", count, MaxWindowSamples)
	}
	return nil
}

// FitFrame returns how many of the first windows make a frame of about size
// bytes at most. It is at least 1, unless there are no windows.
func FitFrame(windows []Window, size int) int {
	n, left := 0, min(size, MaxFrameBytes)-frameHeaderBytes
	for ; n < min(len(windows), MaxFrameWindows); n++ {
		if left -= windows[n].Size(); left < 0 && n > 0 {
			break
		}
	}
	return n
}
