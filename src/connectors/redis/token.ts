/** Signs in to Azure's Redis with a Microsoft Entra token, and renews it on every node before it expires. */
import { Cluster, type Redis } from "ioredis";
import { type Identity, type Token, tokenFor } from "../../model/entra.js";
import { Refusal } from "../../model/errors.js";
import type { Login } from "./address.js";

const SCOPE = "https://redis.azure.com/.default";

export class TokenLogin {
  private constructor(
    private readonly identity: Identity,
    private readonly who: string,
    private readonly username: string,
    private token: Token,
  ) {}

  /** The user name is the identity's object id, which the token holds. */
  static async of(identity: Identity, user: string | undefined, who: string): Promise<TokenLogin> {
    const token = await tokenFor(identity, SCOPE, who);
    const username = user || objectIdIn(token.token);
    if (username) return new TokenLogin(identity, who, username, token);
    const message = `${who} needs the identity's object id, and its token holds none. Give it as the user name.`;
    throw new Refusal("authentication_failed", message);
  }

  get login(): Login {
    return { username: this.username, password: this.token.token };
  }

  /** Lasts until the client ends. A client that cannot be renewed is closed, and the next one reports why. */
  keepSignedIn(client: Redis | Cluster): void {
    let timer: NodeJS.Timeout | undefined;
    const schedule = (): void => {
      if (client.status === "end") return;
      const renew = (): Promise<void> => this.renew(client).then(schedule, () => client.disconnect());
      // A longer delay than 2 ** 31 ms would fire at once.
      timer = setTimeout(renew, Math.min(this.token.renewAt - Date.now(), 2 ** 30)).unref();
    };
    client.once("end", () => clearTimeout(timer));
    // The driver creates a node with the password that the cluster had at first.
    if (client instanceof Cluster) client.on("+node", (node: Redis) => Object.assign(node.options, this.login));
    schedule();
  }

  private async renew(client: Redis | Cluster): Promise<void> {
    const earlier = this.token;
    this.token = await tokenFor(this.identity, SCOPE, this.who);
    if (this.token.token === earlier.token) return;
    const nodes = client instanceof Cluster ? client.nodes("all") : [client];
    // The options serve a node that has not connected yet, and the copies that fence it or read the cluster's slots.
    for (const node of nodes) Object.assign(node.options, this.login);
    const connected = nodes.filter(({ status }) => status !== "wait" && status !== "end");
    await Promise.all(connected.map((node) => node.auth(this.username, this.token.token)));
  }
}

function objectIdIn(token: string): string | undefined {
  try {
    const { oid } = JSON.parse(Buffer.from(token.split(".")[1] ?? "", "base64url").toString());
    return typeof oid === "string" ? oid : undefined;
  } catch {
    return undefined;
  }
}
