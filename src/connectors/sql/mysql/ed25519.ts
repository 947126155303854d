/** MariaDB's ed25519 login: the client signs the server's nonce, with a key that is derived from the password. */
import { hash } from "node:crypto";

const sha512 = (...parts: Uint8Array[]): Buffer => hash("sha512", Buffer.concat(parts), "buffer");
const fromLittleEndian = (bytes: Uint8Array): bigint => BigInt(`0x${Buffer.from(bytes).reverse().toString("hex")}`);

/**
 * Ed25519 as in RFC 8032, except that the seed is the password, of any length. Signing libraries, and Node itself, take
 * only a seed of 32 bytes.
 */
export async function signNonce(password: string, nonce: Buffer): Promise<Buffer> {
  const { Point } = await import("@noble/ed25519");
  const order = Point.CURVE().n;
  const digest = sha512(Buffer.from(password));
  const clamped = (fromLittleEndian(digest.subarray(0, 32)) & ((1n << 254n) - 8n)) | (1n << 254n);
  const secret = clamped % order;
  const random = fromLittleEndian(sha512(digest.subarray(32), nonce)) % order;
  const [publicKey, commitment] = [Point.BASE.multiply(secret).toBytes(), Point.BASE.multiply(random).toBytes()];
  const proof = (random + fromLittleEndian(sha512(commitment, publicKey, nonce)) * secret) % order;
  return Buffer.concat([commitment, Buffer.from(proof.toString(16).padStart(64, "0"), "hex").reverse()]);
}
