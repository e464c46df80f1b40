package lstm

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/sigmark/sigmark/internal/scheme/nn"
)

// A model file is little-endian:
//
//	"SMLSTM"  format:u16  version:u32  chips:u32  reflection coefficients:16*f32
//	device LSTM  device head  gateway LSTM  gateway head   (as package nn stores them)
//	in format 2 only: impulses:f32  the gateway's step head
//	SHA-256 of all that
//
// Only a model for a path with impulses has format 2.
const (
	fileMagic   = "SMLSTM"
	plainFormat = 1
	roughFormat = 2
	headerBytes = len(fileMagic) + 2 + 4
)

// MaxHidden is the most hidden units that a network may have.
const MaxHidden = 256

// Encode returns the model file of the networks under a version, which must not be 0.
func (n *Networks) Encode(version uint32) []byte {
	format := uint16(plainFormat)
	if n.repairs() {
		format = roughFormat
	}
	b := binary.LittleEndian.AppendUint16([]byte(fileMagic), format)
	b = n.appendWeights(binary.LittleEndian.AppendUint32(b, version))
	sum := sha256.Sum256(b)
	return append(b, sum[:]...)
}

// Digest identifies the networks, whatever version they are filed under.
func (n *Networks) Digest() [sha256.Size]byte { return sha256.Sum256(n.appendWeights(nil)) }

func (n *Networks) appendWeights(b []byte) []byte {
	b = binary.LittleEndian.AppendUint32(b, uint32(n.chips))
	b = nn.AppendFloats(b, n.whitener.reflections[:])
	for _, net := range []network{n.device, n.gateway} {
		b = net.head.Append(net.lstm.Append(b))
	}
	if n.repairs() {
		b = n.gateway.step.Append(nn.AppendFloats(b, []float32{n.impulses}))
	}
	return b
}

// Parse reads a model file.
func Parse(file []byte) (n *Networks, version uint32, err error) {
	if len(file) < headerBytes+4+sha256.Size || !bytes.HasPrefix(file, []byte(fileMagic)) {
		return nil, 0, errors.New("not a Sigmark model file")
	}
	format := binary.LittleEndian.Uint16(file[len(fileMagic):])
	if format != plainFormat && format != roughFormat {
		return nil, 0, fmt.Errorf("the model file has format %d, and this release reads formats %d and %d", format, plainFormat, roughFormat)
	}
	body := file[:len(file)-sha256.Size]
	if sha256.Sum256(body) != [sha256.Size]byte(file[len(body):]) {
		return nil, 0, errors.New("the model file is damaged: its checksum is wrong")
	}
	if version = binary.LittleEndian.Uint32(body[headerBytes-4:]); version == 0 {
		return nil, 0, errors.New("the model file claims version 0, which has no networks")
	}
	if n, err = parseWeights(body[headerBytes:], format == roughFormat); err != nil {
		return nil, 0, fmt.Errorf("the model file is not valid: %w", err)
	}
	return n, version, nil
}

func parseWeights(b []byte, rough bool) (*Networks, error) {
	chips := binary.LittleEndian.Uint32(b)
	if chips < 2 || chips > MaxChips || chips%2 != 0 {
		return nil, fmt.Errorf("it is for %d chips", chips)
	}
	var reflections [order]float32
	b, err := nn.ParseFloats(reflections[:], b[4:])
	if err != nil {
		return nil, err
	}
	for _, k := range reflections {
		if float32(math.Abs(float64(k))) > maxReflection {
			return nil, errors.New("its whitening filter is unstable")
		}
	}
	n := &Networks{chips: int(chips), whitener: newWhitener(reflections, int(chips))}
	outputs, inputs := sizes(rough)
	if n.device, b, err = parseNetwork(b, deviceInputs, outputs); err != nil {
		return nil, fmt.Errorf("device network: %w", err)
	}
	if n.gateway, b, err = parseNetwork(b, inputs, gatewayOutputs); err == nil && rough {
		b, err = n.parseRepairs(b)
	}
	if err != nil {
		return nil, fmt.Errorf("gateway network: %w", err)
	}
	if len(b) > 0 {
		return nil, fmt.Errorf("%d bytes follow the networks", len(b))
	}
	return n, nil
}

func (n *Networks) parseRepairs(b []byte) (rest []byte, err error) {
	var share [1]float32
	if b, err = nn.ParseFloats(share[:], b); err != nil {
		return nil, err
	}
	if n.impulses, n.clipper = share[0], guard; !(n.impulses > 0 && n.impulses <= MaxImpulses) {
		return nil, fmt.Errorf("it is for impulses on a share of %g", n.impulses)
	}
	if n.gateway.step, b, err = nn.ParseDense(b); err != nil {
		return nil, err
	}
	if n.gateway.step.Inputs() != n.gateway.lstm.Hidden() || n.gateway.step.Outputs() != 1 {
		return nil, errSizes
	}
	return b, nil
}

var errSizes = errors.New("its layers have the wrong sizes")

func parseNetwork(b []byte, inputs, outputs int) (n network, rest []byte, err error) {
	if n.lstm, b, err = nn.ParseLSTM(b); err != nil {
		return n, nil, err
	}
	if n.head, b, err = nn.ParseDense(b); err != nil {
		return n, nil, err
	}
	if n.lstm.Inputs() != inputs || n.lstm.Hidden() > MaxHidden || n.head.Inputs() != n.lstm.Hidden() || n.head.Outputs() != outputs {
		return n, nil, errSizes
	}
	return n, b, nil
}
