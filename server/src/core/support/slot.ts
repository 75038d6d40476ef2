export interface Slot<Owner, Value> {
  readonly get: (owner: Owner) => Value | undefined;
  readonly set: (owner: Owner, value: Value) => void;
}

/** Its constructor returns `owner`, so a subclass's constructor adds its private fields to that existing object. */
class Given {
  constructor(owner: object) {
    return owner;
  }
}

/**
 * Works like a `WeakMap`, but stores the value in a private field of the key object, which no other code can see. For
 * short-lived keys such as requests this is several times faster, since a `WeakMap` burdens the garbage collector.
 */
export function createSlot<Owner extends object, Value>(): Slot<Owner, Value> {
  class Holder extends Given {
    #value: Value;

    constructor(owner: Owner, value: Value) {
      super(owner);
      this.#value = value;
    }

    static readonly get = (owner: Owner): Value | undefined => (#value in owner ? owner.#value : undefined);

    static readonly set = (owner: Owner, value: Value): void => {
      if (#value in owner) owner.#value = value;
      else new Holder(owner, value);
    };
  }
  return { get: Holder.get, set: Holder.set };
}
