package soundfile

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
)

// ID3v1Size is that of the tag that starts with "TAG".
const ID3v1Size = 128

// Peek returns the next n bytes, or fewer at the end of the file.
func Peek(src *bufio.Reader, n int) ([]byte, error) {
	head, err := src.Peek(n)
	if errors.Is(err, io.EOF) {
		return head, nil
	}
	return head, err
}

// TagSize returns the size of the ID3 or APE tag with which data starts, or 0.
// It needs [ID3v1Size] + [HeadSize] bytes, or all that are left.
func TagSize(data []byte) int {
	switch {
	case HasPrefix(data, "ID3?\x00?????") && data[3] >= 2 && data[3] <= 4:
		const header, hasFooter = 10, 0x10
		size := 0
		for _, b := range data[6:header] {
			if b >= 0x80 {
				return 0
			}
			size = size<<7 | int(b)
		}
		if data[5]&hasFooter != 0 {
			size += header
		}
		return header + size
	case HasPrefix(data, "APETAGEX????????"):
		const header, limit = 32, 1 << 28
		return header + int(min(binary.LittleEndian.Uint32(data[12:]), limit))
	case HasPrefix(data, "TAG") && len(data) >= ID3v1Size:
		// Three letters prove little, but this tag ends its file.
		if next := data[ID3v1Size:]; len(next) == 0 || Name(next) != "" {
			return ID3v1Size
		}
	}
	return 0
}

// SkipTags passes over tags, which hold no sound, and reports whether there were
// any. For a tag that runs past the end of the file it returns [io.ErrUnexpectedEOF].
func SkipTags(src *bufio.Reader) (skipped bool, err error) {
	for {
		// One byte first, so that a live stream is not waited for.
		head, err := Peek(src, 1)
		if err != nil || len(head) == 0 || head[0] != 'I' && head[0] != 'A' && head[0] != 'T' {
			return skipped, err
		}
		head, err = Peek(src, ID3v1Size+HeadSize)
		size := TagSize(head)
		if err != nil || size == 0 {
			return skipped, err
		}
		skipped = true
		_, err = src.Discard(size)
		if errors.Is(err, io.EOF) {
			return true, io.ErrUnexpectedEOF
		} else if err != nil {
			return true, err
		}
	}
}
