type Name = string | symbol;

/** Changes to the properties of objects, undone together. */
export class Patches {
  readonly #undo: (() => void)[] = [];

  onUndo(undo: () => void): void {
    this.#undo.push(undo);
  }

  /**
   * Returns false, and changes nothing, if the property is not configurable or the object is frozen. `own` is the
   * descriptor that `undo` restores.
   */
  define(
    target: object,
    name: Name,
    descriptor: PropertyDescriptor,
    own = Object.getOwnPropertyDescriptor(target, name),
  ): boolean {
    if (!Reflect.defineProperty(target, name, { configurable: true, enumerable: own?.enumerable, ...descriptor }))
      return false;

    this.onUndo(() => {
      // If other code has replaced the property meanwhile, that replacement stays.
      const now = Object.getOwnPropertyDescriptor(target, name);
      if (!now || now.get !== descriptor.get || now.value !== descriptor.value) return;
      if (own) Reflect.defineProperty(target, name, own);
      else Reflect.deleteProperty(target, name);
    });
    return true;
  }

  /**
   * Replaces a method with the result of `make`, which is given the original unbound. Throws if there is no such
   * method.
   */
  wrap<Target extends object, Key extends keyof Target & string>(
    target: Target,
    name: Key,
    make: (original: Target[Key]) => Target[Key],
  ): Target[Key] {
    const original = target[name];
    if (typeof original !== 'function') throw new Error(`there is no method ${name}`);
    const value = make(original);
    if (!this.define(target, name, { value, writable: true })) throw new Error(`the method ${name} is fixed`);
    return value;
  }

  /** Puts `read` in front of a getter that the object has or inherits. Does nothing if there is no such getter. */
  wrapGetter(target: object, name: string, read: (owner: object, get: () => unknown) => unknown): void {
    let original: PropertyDescriptor | undefined;
    for (let at: unknown = target; at && !original; at = Object.getPrototypeOf(at))
      original = Object.getOwnPropertyDescriptor(at, name);
    if (!original?.get) return;
    this.define(target, name, {
      ...original,
      configurable: true,
      get(this: object) {
        return read(this, () => original.get?.call(this));
      },
    });
  }

  /**
   * Reports each read and write of an own or inherited property, without changing how it works. Returns false as
   * `define` does.
   */
  observe(target: object, name: Name, onRead: () => void, onWrite?: () => void): boolean {
    const own = Object.getOwnPropertyDescriptor(target, name);
    // Keeps the original property reachable. Its accessors are still called with the target as `this`.
    const original = Object.create(Object.getPrototypeOf(target) as object, own ? { [name]: own } : {}) as object;
    const isValue = own !== undefined && 'value' in own;

    return this.define(
      target,
      name,
      {
        get() {
          onRead();
          return isValue ? (own.value as unknown) : (Reflect.get(original, name, target) as unknown);
        },
        set(value: unknown) {
          onWrite?.();
          if (isValue) own.value = value;
          else Reflect.set(original, name, value, target);
        },
      },
      own,
    );
  }

  undo(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }
}
